"""What every page in the browser shares: the server, its guards, the look and the script."""
