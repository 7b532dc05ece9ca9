"""Graph files: GAL, GWT, edge-list CSV and INLA."""
