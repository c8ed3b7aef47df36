"""HAmFCM and FCM on arrays of points. Nothing here knows of images."""
