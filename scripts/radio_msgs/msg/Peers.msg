uint8 id
Peer[] peers
