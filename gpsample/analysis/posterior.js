// The model's predictions and its constraint, from what explorer.py puts in the page.

const DEVIATIONS = 1.959963984540054; // of a 95% interval
const DATA = JSON.parse(document.getElementById("explorer-data").textContent);
const TABLES = DATA.tables.map((text) => {
  const raw = atob(text);
  const bytes = new Uint8Array(raw.length);
  for (let i = 0; i < raw.length; i++) bytes[i] = raw.charCodeAt(i);
  return new Float64Array(bytes.buffer);
});

const call = (index, x) => FUNCTIONS[index](x, TABLES);
const dot = (a, b) => a.reduce((total, value, i) => total + value * b[i], 0);
const lowOf = (input) => (input.type === "choice" ? 0 : input.low);
const highOf = (input) => (input.type === "choice" ? input.options.length - 1 : input.high);

// One kernel's standardised mean and variance. The variance is NaN if the page has no bands.
function memberMoments(member, x) {
  const [mean, kernel, diagonal, ...trend] = call(member.function, x);
  if (kernel === undefined) return [mean, NaN];
  const n = member.count, L = TABLES[member.factor], frame = TABLES[member.frame];
  const white = typeof kernel === "number" ? new Float64Array(n).fill(kernel) : kernel;
  let variance = diagonal;
  for (let i = 0, at = 0; i < n; i++) {
    let value = white[i];
    for (let j = 0; j < i; j++) value -= L[at++] * white[j];
    white[i] = value / L[at++];
    variance -= white[i] ** 2;
  }
  trend.forEach((term, p) => (variance += (dot(white, frame.subarray(p * n)) - term) ** 2));
  return [mean, member.variance * (Math.max(variance, 0) + (member.nugget * diagonal) / 10)];
}

function latentMoments(latent, x) {
  const shares = latent.members.map((member) => member.share);
  const moments = latent.members.map((member) => memberMoments(member, x));
  const mean = dot(shares, moments.map(([own]) => own));
  const variance = dot(shares, moments.map(([own, spread]) => spread + (own - mean) ** 2));
  const [floor] = call(latent.floor, x);
  return [latent.offset + latent.scale * mean, latent.scale ** 2 * variance + floor];
}

// A number's mean and the ends of its interval.
function predictNumber(output, x) {
  const decode = (z) =>
    Math.min(Math.max(output.log ? Math.exp(z) : z, output.low ?? -Infinity), output.high ?? Infinity);
  const [z, variance] = latentMoments(output.latents[0], x);
  const mean = decode(z), reach = DEVIATIONS * Math.sqrt(variance);
  const centre = output.log ? Math.log(mean) : mean;
  return { mean, low: decode(centre - reach), high: decode(centre + reach) };
}

// The same for each point of a curve.
function predictCurve(output, x) {
  const moments = output.latents.map((latent) => latentMoments(latent, x));
  const count = output.coordinates.length, shapes = TABLES[output.shapes];
  return output.coordinates.map((at, i) => {
    let mean = TABLES[output.centre][i], variance = TABLES[output.leftOut][i];
    moments.forEach(([z, spread], k) => {
      mean += z * shapes[k * count + i];
      variance += spread * shapes[k * count + i] ** 2;
    });
    const reach = DEVIATIONS * Math.sqrt(variance);
    return { at, mean, low: mean - reach, high: mean + reach };
  });
}

function isFeasible(x) {
  const inside = DATA.inputs.every((input, k) => lowOf(input) <= x[k] && x[k] <= highOf(input));
  const meets = ({ weights, limit, equality, strict }) => {
    const excess = dot(weights, x) - limit, size = dot(weights.map(Math.abs), x.map(Math.abs));
    if (equality) return Math.abs(excess) <= 1e-6 * size;
    return strict ? excess < 0 : excess <= 1e-14 * size;
  };
  return inside && DATA.conditions.every(meets) && call(DATA.otherConditions, x).every(Boolean);
}

// The point with input k at a new value. As in `Space.moved`, inputs that an equality ties give way.
function moved(x, k, value) {
  const y = x.map((old, i) => (i === k ? value : old)), done = [];
  const give = DATA.inputs.map((input, i) =>
    i === k || input.type !== "real" ? 0 : Math.max(y[i] - input.low, 0) + 1e-9 * (input.high - input.low));
  for (const { weights, limit } of DATA.conditions.filter((condition) => condition.equality)) {
    let pull = weights.map((weight, i) => weight * give[i]);
    const size = dot(weights, pull);
    for (const [earlier, own] of done) { // so that it leaves the earlier equalities met
      const share = dot(earlier, pull) / dot(earlier, own);
      pull = pull.map((part, i) => part - share * own[i]);
    }
    if (!(dot(weights, pull) > 1e-12 * size)) continue;
    const distance = (limit - dot(weights, y)) / dot(weights, pull);
    pull.forEach((part, i) => (y[i] += distance * part));
    done.push([weights, pull]);
  }
  return y.map((part, i) => {
    const low = lowOf(DATA.inputs[i]), high = highOf(DATA.inputs[i]);
    const inside = Math.min(Math.max(part, low), high);
    return Math.abs(part - inside) <= 1e-8 * (high - low) ? inside : part;
  });
}
