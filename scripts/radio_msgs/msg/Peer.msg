uint8 id
uint32 millimetres
float32 rssi
