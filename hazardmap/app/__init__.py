"""The application over the library: study files, their pipeline, the commands and the exports."""
