"""The whole chain, with no I/O and no clock. Import the classes from `streamdi`."""
