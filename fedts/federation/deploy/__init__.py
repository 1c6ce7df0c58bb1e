"""A federation of real machines, on Flower's own runtime.

A site is a client with its own machine and data. It runs Flower's SuperNode, which connects to the
SuperLink, Flower's message hub, on the coordinator's machine.

folders, keys, create, compose     what is on disk, and how it is made
services, processes, link, proxy   the processes that `fedts deploy` starts and watches
server, agreement, site_grid       the coordinator's ServerApp, and how it reaches the sites
site, source, executor             a site's ClientApp, its data, and the process that runs it
"""
