"""hazardmap in QGIS. It holds no analysis: every algorithm runs the `hazardmap` command.

This package runs on QGIS's own Python, from 3.7 on, and imports only what QGIS brings.
"""


def classFactory(iface):
    from .plugin import Plugin

    return Plugin(iface)
