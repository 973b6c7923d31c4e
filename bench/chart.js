const [WIDTH, LABEL, BAR, ROW] = [490, 225, 205, 17]

/** Two columns of bar charts, as SVG. */
export function chart(panels, figure) {
  const bottoms = [34, 34]
  const parts = panels.flatMap(({ title, bars }) => {
    const column = bottoms[0] <= bottoms[1] ? 0 : 1
    const [x, y] = [12 + column * WIDTH, bottoms[column] + 22]
    const longest = Math.max(...bars.map(([, value]) => value))
    bottoms[column] = y + bars.length * ROW + 8
    const drawn = bars.map(([label, value], index) => {
      const [line, length] = [y + (index + 1) * ROW, Math.max(Math.round((BAR * value) / longest), 1)]
      const fill = label.startsWith('shadowfile') ? '#1f6feb' : '#aab2bd'
      return (
        `<text x="${x + LABEL - 6}" y="${line}" text-anchor="end">${label}</text>` +
        `<rect x="${x + LABEL}" y="${line - 11}" width="${length}" height="13" fill="${fill}"/>` +
        `<text x="${x + LABEL + length + 5}" y="${line}">${figure(value)}</text>`
      )
    })
    return [`<text x="${x}" y="${y}" font-weight="bold">${title}</text>`, ...drawn]
  })
  const size = `width="${2 * WIDTH + 12}" height="${Math.max(...bottoms) + 10}"`
  return `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="sans-serif" font-size="12">
<rect ${size} fill="white"/>
<text x="12" y="24" font-size="15">Median time on disk. Shorter is faster.</text>
${parts.join('\n')}
</svg>
`
}
