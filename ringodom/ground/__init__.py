"""Ground segmentation and ground labels."""
