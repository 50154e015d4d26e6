"""What is measured in an image: its valid voxels, its noise, and the network's weights."""
