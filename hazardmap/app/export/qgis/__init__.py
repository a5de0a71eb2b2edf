"""The QGIS project, and the styles that go with single files."""
