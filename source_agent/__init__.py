"""The agent where video enters a link: video to features to HTTP."""
