"""Questions asked of the streams. Import the classes from `streamdi`."""
