"""Laws that are sums over many members: what the kinds of such data share."""
