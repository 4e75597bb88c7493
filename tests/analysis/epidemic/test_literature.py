"""Well-known epidemic models, as a modeller would type them, against R0 worked out by hand.

The structures are the literature's. The parameter values are arbitrary.
"""

import pytest

from tests.analysis.epidemic.test_epidemic import at_start
from tests.analysis.epidemic.test_random_epidemics import without_invariants
from tests.analysis.oracle import read
from tests.networks import parse


def deaths(names, rate="mu"):
    return "".join(f"; {name} -> @ {rate}" for name in names.split())


MODELS = {
    "Ebola, with hospitals and funerals": (
        "param bi = 0.2, bh = 0.1, bf = 0.5, a = 0.14, gh = 0.1, gi = 0.05, gd = 0.06, dh = 0.1, "
        "ih = 0.08, gf = 0.5, N = 10000; init S = N - 5, E = 0, I = 5, H = 0, F = 0, R = 0; "
        "S -> E @ (bi*I + bh*H + bf*F)/N; E -> I @ a; I -> H @ gh; I -> R @ gi; I -> F @ gd; "
        "H -> F @ dh; H -> R @ ih; F -> R @ gf",
        "(bi + gh*(bh + dh*bf/gf)/(dh + ih) + gd*bf/gf)/(gh + gi + gd)",
    ),
    "cholera, with a hyperinfectious state": (
        "param bl = 0.2, bh = 0.2, kl = 1e6, kh = 1400, xi = 10, chi = 5, dl = 0.03, g = 0.2, "
        "mu = 1e-4, N = 10000; init S = N - 1, I = 1, R = 0, BH = 0, BL = 0; -> S @ mu*N; "
        "S -> I @ bl*BL/(kl + BL) + bh*BH/(kh + BH); I -> R @ g; -> BH @ xi*I; BH -> BL @ chi; "
        "BL -> @ dl" + deaths("S I R"),
        "xi*N/(g + mu)*(bh/(kh*chi) + bl/(kl*dl))",
    ),
    "tuberculosis, fast and slow, with reinfection": (
        "param b = 0.0005, P = 200, mu = 0.02, p = 0.1, v = 0.003, d = 0.14, c = 0.06, x = 0.3; "
        "init S = 5000, L = 900, T = 10; -> S @ P; S -> L @ (1 - p)*b*T; S -> T @ p*b*T; "
        "L -> T @ v + x*b*T; T -> @ d + c" + deaths("S L T"),
        "b*P/mu*(p + (1 - p)*v/(v + mu))/(mu + d + c)",
    ),
    "tuberculosis, with treatment": (
        "param b1 = 9, b2 = 4, mu = 0.02, nu = 0.05, r1 = 0.3, r2 = 1, p = 0.2; "
        "init S = 900, E = 50, I = 10, T = 40; let N = S + E + I + T; -> S @ 20; S -> E @ b1*I/N; "
        "T -> E @ b2*I/N; E -> I @ nu; E -> T @ r1; I -> E @ p*r2; I -> T @ (1 - p)*r2"
        + deaths("S E I T"),
        "b1*nu/((mu + nu + r1)*(mu + r2) - nu*p*r2)",
    ),
    "HIV, in stages": (
        "param b1 = 2, b2 = 0.1, b3 = 0.7, v1 = 4, v2 = 0.12, v3 = 1, mu = 0.02; "
        "init S = 9990, I1 = 10, I2 = 0, I3 = 0, AIDS = 3; let N = S + I1 + I2 + I3; -> S @ 200; "
        "S -> I1 @ (b1*I1 + b2*I2 + b3*I3)/N; I1 -> I2 @ v1; I2 -> I3 @ v2; I3 -> AIDS @ v3; "
        "AIDS -> @ 0.5" + deaths("S I1 I2 I3"),
        "(b1 + v1*(b2 + v2*b3/(v3 + mu))/(v2 + mu))/(v1 + mu)",
    ),
    "SARS, with quarantine and isolation": (
        "param b = 0.3, eE = 0.1, eQ = 0, eJ = 0.3, g1 = 0.1, k1 = 0.1, k2 = 0.12, g2 = 0.5, "
        "s1 = 0.04, s2 = 0.05; init S = 1e6, E = 6, Q = 0, I = 1, J = 0, R = 0; "
        "let N = S + E + Q + I + J + R; S -> E @ b*(I + eE*E + eQ*Q + eJ*J)/N; E -> Q @ g1; "
        "E -> I @ k1; Q -> J @ k2; I -> J @ g2; I -> R @ s1; J -> R @ s2",
        "b*(eE + k1*(1 + g2*eJ/s2)/(g2 + s1) + g1*eJ/s2)/(g1 + k1)",
    ),
    "COVID-19, with traced contacts": (
        "param c = 14, b = 2e-8, q = 0.2, s = 0.14, l = 0.07, r = 0.8, dI = 0.13, dq = 0.12, "
        "gI = 0.33, gA = 0.14, gH = 0.11, th = 0.3; "
        "init S = 1e7, E = 100, I = 30, A = 50, Sq = 700, Eq = 2, H = 1, R = 2; "
        "let f = c*(I + th*A); S -> E @ b*(1 - q)*f; S -> Eq @ b*q*f; S -> Sq @ 1e-8*q*f; "
        "Sq -> S @ l; E -> I @ s*r; E -> A @ s*(1 - r); I -> H @ dI; Eq -> H @ dq; I -> R @ gI; "
        "A -> R @ gA; H -> R @ gH",
        "b*c*(1 - q)*(r/(dI + gI) + th*(1 - r)/gA)*(1e7 + 885)",
    ),
    "dengue, with an aquatic stage": (
        "param a = 0.5, bh = 0.4, bv = 0.4, g = 0.14, e = 0.1, mu = 0.1, phi = 4, K = 9000, "
        "m = 0.08, ma = 0.2, H = 1000; "
        "init Sh = H - 1, Ih = 1, Rh = 0, A = 500, Sv = 800, Ev = 0, Iv = 0; "
        "-> A @ phi*(1 - A/K)*(Sv + Ev + Iv); A -> Sv @ m; A -> @ ma; Sv -> Ev @ a*bv*Ih/H; "
        "Ev -> Iv @ e; Sh -> Ih @ a*bh*Iv/H; Ih -> Rh @ g" + deaths("Sv Ev Iv"),
        "sqrt(a^2*bh*bv*e/(g*mu*(e + mu))*K*(1 - (m + ma)*mu/(phi*m))*m/mu/H)",
    ),
    "West Nile virus, with dead birds": (
        "param a = 0.09, b = 0.88, c = 0.16, k = 0.1, mu = 0.03, d = 0.14; "
        "init Sb = 100, Ib = 0, Xb = 0, Sm = 2990, Em = 0, Im = 10; let Nb = Sb + Ib; "
        "Sb -> Ib @ a*b*Im/Nb; Ib -> Xb @ d; Sm -> Em @ a*c*Ib/Nb; Em -> Im @ k; "
        "-> Sm @ mu*(Sm + Em + Im)" + deaths("Sm Em Im"),
        "sqrt(a^2*b*c*30*k/(mu*(k + mu)*d))",
    ),
    "measles, with maternal antibodies": (
        "param b = 400, e = 45, g = 52, d = 2, mu = 0.02; "
        "init M = 100, S = 600, E = 5, I = 5, R = 9290; let N = M + S + E + I + R; -> S @ mu*S; "
        "-> M @ mu*(N - S); M -> S @ d; S -> E @ b*I/N; E -> I @ e; I -> R @ g"
        + deaths("M S E I R"),
        "b*e/((e + mu)*(g + mu))",
    ),
    "rabies in foxes": (
        "param a = 1, mu = 0.5, K = 4, b = 80, s = 13, al = 73; init X = 2, E = 0, Y = 0.1; "
        "let crowd = (a - mu)*(X + E + Y)/K; X -> 2 X @ a; X -> E @ b*Y; E -> Y @ s; Y -> @ al"
        + deaths("X E Y", "mu + crowd"),
        "s*b*K/((s + a)*(al + a))",
    ),
    "hepatitis B, with carriers and vaccination at birth": (
        "param b = 5, al = 0.16, s = 6, g1 = 4, g2 = 0.025, q = 0.1, mu = 0.015, w = 0.4; "
        "init S = 500, L = 5, I = 5, C = 40, R = 450; let N = S + L + I + C + R; -> S @ 15*w; "
        "-> R @ 15*(1 - w); S -> L @ b*(I + al*C)/N; L -> I @ s; I -> C @ q*g1; "
        "I -> R @ (1 - q)*g1; C -> R @ g2" + deaths("S L I C R"),
        "w*b*s/((s + mu)*(g1 + mu))*(1 + al*q*g1/(g2 + mu))",
    ),
    "HIV in a host, with latency and killer cells": (
        "param l = 1e4, d = 0.01, k = 2.4e-8, f = 0.01, a = 0.05, dl = 0.004, de = 1, p = 3000, "
        "c = 23, m = 0.01; init T = 1e6, L = 0, I = 0, V = 1, Z = 3; -> T @ l; T -> @ d; "
        "T -> L @ f*k*V; T -> I @ (1 - f)*k*V; L -> I @ a; L -> @ dl; I -> @ de + m*Z; "
        "-> V @ p*I; V -> @ c; -> Z @ 1 + 0.001*I*Z; Z -> @ 0.1",
        "k*l/d*p/c*(1 - f + f*a/(a + dl))/(de + 10*m)",
    ),
    "a ward, with carriers among the staff": (
        "param c = 1.4, bp = 0.1, bs = 0.2, w = 0.4, mu = 0.1; "
        "init X = 19, Y = 1, Clean = 3, Soiled = 0; X -> Y @ c*bp*Soiled/3; Y -> X @ mu; "
        "Clean -> Soiled @ c*bs*Y/3; Soiled -> Clean @ w",
        "sqrt(c^2*bp*bs*20/(3*w*mu))",
    ),
    "SIDARTHE": (
        "param al = 0.57, be = 0.011, ga = 0.456, de = 0.011, ep = 0.171, ze = 0.125, la = 0.034, "
        "et = 0.125, rho = 0.034, th = 0.371, mu = 0.017, ka = 0.017, nu = 0.027, xi = 0.017; "
        "init S = 0.999, I = 0.001, D = 0, A = 0, R = 0, T = 0, H = 0, E = 0; "
        "S -> I @ al*I + be*D + ga*A + de*R; I -> D @ ep; I -> A @ ze; I -> H @ la; D -> R @ et; "
        "D -> H @ rho; A -> R @ th; A -> T @ mu; A -> H @ ka; R -> T @ nu; R -> H @ xi; "
        "T -> H @ 0.017; T -> E @ 0.01",
        "(al + ep*(be + et*de/(nu + xi))/(et + rho) + ze*(ga + th*de/(nu + xi))/(th + mu + ka))"
        "/(ep + ze + la)",
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_r0_is_the_known_one(name):
    text, formula = MODELS[name]
    text = text.replace("; ", "\n")
    network = parse(text)
    analysis = without_invariants(network)
    assert analysis.r0, analysis.why_no_r0
    assert analysis.r0.value == pytest.approx(at_start(network, read(text, formula)), rel=1e-7)
