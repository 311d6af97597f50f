package disk

const plainOpen = 0
