"""Humidity and refractivity of one parcel of air. Start at the table in `refractivity`."""
