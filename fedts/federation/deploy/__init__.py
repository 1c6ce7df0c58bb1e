"""A federation on Flower's own runtime: a SuperLink at the coordinator, a SuperNode at each site.

folders, keys, create, compose     what is on disk, and how it is made
services, processes, link, proxy   the processes that `fedts deploy` starts and watches
server, agreement, grid            the ServerApp
site, source, executor             the ClientApp, and the process that runs it
"""
