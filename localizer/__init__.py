"""From pulse records to positions. No GNU Radio and no hardware."""
