"""The parts of `codedcache demo`: its requests, its throwaway servers, and the stream between them."""
