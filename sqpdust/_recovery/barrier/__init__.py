"""The interior-point detour that the driver sends a crawling run on."""
