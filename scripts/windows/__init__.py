"""Building for Windows, and testing under Wine, from Linux."""
