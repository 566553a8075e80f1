"""What the driver tries when a run is in trouble: noise estimates, new scaling, restarts and other steps."""
