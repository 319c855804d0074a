"""Laws of many like sites, whose terms are sums over all sites, bonds or pairs."""
