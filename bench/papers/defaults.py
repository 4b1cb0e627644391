"""gpsample's defaults under Liu's and Xu's protocols, beside the best that each paper reports."""

from bench import harness
from bench.papers import liu, protocol, xu

# case: our target
LIU = {"peaks": 0.0035, "goldstein_price": 1.0, "shubert": 0.0019, "hartmann6": 0.08}
XU = {"xu_peaks": 67, "easom": 40, "hartmann3": 65, "xu_shubert": 95, "rastrigin": 95}
XU |= {"shekel": 200, "xu_hartmann6": 300}


def main() -> None:
    args = protocol.parser(__doc__, "defaults").parse_args()
    results = harness.Results(args)

    def run(trial, cases: dict) -> dict:
        names = [case for case in protocol.chosen(args, LIU | XU) if case in cases]
        seeds = protocol.seeds(args, 5)
        tasks = [(case, "auto", seed, args.quick, args.device) for case in names for seed in seeds]
        return {c: r["auto"] for c, r in protocol.grouped(results.map(trial, tasks)).items()}

    rows = [
        [case, protocol.final_rmse(traces), LIU[case], min(liu.CASES[case][2])]
        for case, traces in run(liu.trial, LIU).items()
    ]
    harness.table(["Liu's protocol", "RMSE", "target", "the paper's best"], rows)
    rows = [
        [
            case,
            xu.runs_needed(traces),
            XU[case],
            round(min(n for n in xu.CASES[case][1] if n != xu.OVER)),
        ]
        for case, traces in run(xu.trial, XU).items()
    ]
    harness.table(["Xu's protocol", "runs", "target", "the paper's best"], rows)


if __name__ == "__main__":
    main()
