"""Still pictures, read and written by the libraries made for each format."""
