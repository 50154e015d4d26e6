"""How good `restore(image)` is, given nothing but the image, against peers at their best."""
