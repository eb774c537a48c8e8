"""From topics and bytes to streams of transforms. Nothing here knows what a frame means."""
