"""From a parser's fields to requests: the rules that are the same in every format."""
