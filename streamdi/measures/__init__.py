"""Running means over a model's predictions. Import the classes from `streamdi`."""
