package authn

const MaxRefusals = maxRefusals
