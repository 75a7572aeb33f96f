"""Lightning data modules, the matrix cache and augmentation."""
