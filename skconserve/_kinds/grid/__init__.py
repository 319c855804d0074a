"""Fields on a regular grid."""
