"""Payments of swap rates as integrals over two states: any CMS on two factors, and CMS spreads on one or two."""
