"""Raw values to symbols, and unsynchronised readings to rows. Private."""
