"""The numbers of earlier releases' examples that have changed on purpose.

Under each reason stand `(pages, old text, new text)`, where `pages` is a pattern for "release/page". The text is
replaced in the stored output, from top to bottom, so the new number is held as firmly as the old one was.
A reason belongs in docs/upgrading.md too.
"""

CHANGES = {
    "The default smoother is always recentred, and its band is cluster-robust.": [
        (
            "*/docs/pipelines.md",
            "[239. 249. 256.] [277. 279. 289.] [8.7 4.3 9.8]",
            "[241. 248. 254.] [273. 277. 286.] [8.2 3.9 9.4]",
        ),
        ("0.2.0/docs/pipelines.md", "26. 31. 32. 29.", "26. 31. 31. 29."),
        (
            "0.2.0/docs/families.md",
            "[0.02 0.16 0.4  0.56] [0.37 0.42 0.73 0.94]",
            "[0.02 0.15 0.39 0.54] [0.4  0.44 0.74 0.94]",
        ),
    ],
    "FixedEffectTest's default flips subjects' scores, where 0.1.0 bootstrapped the likelihood ratio.": [
        (page, old, new)
        for page in ("0.1.0/docs/command.md", "0.1.0/docs/tests/fixed-effects.md")
        for old, new in [
            ("lrt = 5.0292", "score = 6.8034"),
            (
                "0.0320 (95% Monte Carlo interval 0.0212 to 0.0438)",
                "0.0100 (95% Monte Carlo interval 0.0041 to 0.0170)",
            ),
            ("lower  0.027337", "lower  0.06427"),
            ("upper  0.58232", "upper  0.54146"),
        ]
    ],
    "GoodnessOfFitTest's default flips the signs of subjects, or of rows with fewer than 6, where 0.1.0 permuted.": [
        ("0.1.0/docs/pipelines.md", "15} 0.186", "15} 0.447"),
        (
            "0.1.0/docs/tests/goodness-of-fit.md",
            "0.0070 (95% Monte Carlo interval 0.0022 to 0.0130)",
            "0.0060 (95% Monte Carlo interval 0.0016 to 0.0116)",
        ),
        ("0.1.0/docs/tests/goodness-of-fit.md", "glr  p-value 0.0070", "glr  p-value 0.0060"),
        ("0.1.0/docs/tests/goodness-of-fit.md", "1.059   0.248", "1.059   0.193"),
    ],
    "A screen follows a small p-value into the tail, where 0.1.0 stopped at 1 / (n_resamples + 1).": [
        ("0.1.0/docs/batches.md", "reaction  0.0001", "reaction  0.0000"),
        ("0.1.0/docs/batches.md", "50.969     0.0001   0.0001", "50.969     1.00e-10  1.00e-10"),
        ("0.1.0/docs/batches.md", "35.112     0.0001   0.0001", "35.112     5.06e-08  5.06e-08"),
    ],
}
