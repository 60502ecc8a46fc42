"""From clean tables to terms, spells and the panel, using nothing after as_of."""
