"""Conservation of flow at nodes, for labels that follow from volumes."""
