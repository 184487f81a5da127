"""Evidence of one label a link: folds hide links, and intervals bound the missing labels."""
