string source
uint32 latency
