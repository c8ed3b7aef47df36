"""Running many images: finding inputs, resuming, and executors. It writes no file itself."""
