"""Pictures and sound through real encoders, for the lab and the file tools."""
