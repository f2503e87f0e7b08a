"""river estimators. Import the classes from `streamdi`."""
