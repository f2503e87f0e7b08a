"""The command line, the service loop, the dashboard and plots. Private."""
