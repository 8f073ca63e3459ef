// A site's zones, as the page holds them: {id, name, polygon, inside}.

function holds(polygon, { x, y }) {
  let inside = false;
  polygon.forEach((from, index) => {
    const to = polygon.at(index - 1);
    if (from.y > y !== to.y > y && x < from.x + ((y - from.y) * (to.x - from.x)) / (to.y - from.y)) inside = !inside;
  });
  return inside;
}

/** The center knows who is inside now. For an earlier moment, the page goes by the positions that it shows. */
export function zonesAt(zones, sources, live) {
  return zones.map(({ id, name, polygon, inside }) => {
    const within = () => sources.filter(({ sighting }) => sighting && holds(polygon, sighting.location)).map((each) => each.id);
    return { id, name: name ?? id, polygon, inside: new Set(live ? inside : within()) };
  });
}

/** An id that no zone has, from the plain letters of a name if it has any. */
export function newZoneId(name, zones) {
  const stem = name.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().match(/[a-z0-9]+/g)?.join("-").slice(0, 50) ?? "zone";
  let id = stem;
  for (let number = 2; zones.some((zone) => zone.id === id); number += 1) id = `${stem}-${number}`;
  return id;
}
