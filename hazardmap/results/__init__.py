"""What an analysis hands back, described without any file format in mind."""
