"""The sites' Flower entry, which `fedts deploy coordinator DIR --app .` sends to every site."""

from fedts.apps import client_app

# To read data in one way at every site, pass a function from a site's folder to its frame.
# A single site names its own function in site.toml instead; see source.py.
app = client_app()
