"""What all servers share, and web servers."""
