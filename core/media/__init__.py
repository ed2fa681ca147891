"""Pictures and sound as every algorithm sees them."""
