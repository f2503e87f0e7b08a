"""The compiled context tree, and the models built from it. Private."""
