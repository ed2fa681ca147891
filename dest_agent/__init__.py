"""The agent where video leaves a link: features and video to results."""
