"""`motbounds price`."""
