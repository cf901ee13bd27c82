// Sphinx's own weights for a search, but a hit on the title of a figure or table comes first.
var Scorer = {
  score: ([page, , anchor, , score]) => score + (page.startsWith("figures/") && anchor ? 1000 : 0),
  objNameMatch: 11,
  objPartialMatch: 6,
  objPrio: { 0: 15, 1: 5, 2: -5 },
  objPrioDefault: 0,
  title: 15,
  partialTitle: 7,
  term: 5,
  partialTerm: 2,
};
