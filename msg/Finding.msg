# One thing that speaks against STABLE, or the likely cause of one. docs/findings.md has the codes.

string code      # a word that stays the same from release to release, such as suspect_link
uint8 status     # the best status that it allows, as one of the constants of Stability
string[] agents  # sorted names of those whom it concerns; empty for the whole fleet, or if unknown
string text      # for people; do not parse it
bool ignored     # true if the parameter ignore names its code, so that it does not touch the status
