"""From weather to layers of air. `layers` defines them, and `building` makes them."""
