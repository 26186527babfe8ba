"""What a column's name means. Other languages' words are put into English once, and all patterns are in English."""

import re

from evswap_gym.files.tables.numerals import tidy

_TERMS = {
    "date": "日期 交易日 受渡日 年月日 日付 対象日 날짜 일자 거래일 기간 fecha",
    "time period": "时刻 时间 时点 時刻 時間 日時 시간 시각 일시",
    "period": "時刻コード 时段 時段 时间段 コマ 時間帯 시간대 구간",
    "price": "价格 价 價格 價 価格 単価 料金 プライス 가격 단가 요금 smp mcp цена",
    "start": "开始 起始 開始 到达 到達 到着 进站 시작 도착 inicio",
    "end": "结束 結束 截止 終了 完成 完了 离开 出站 종료 완료",
    "duration": "时长 時長 用时 耗时 充电时间 充電時間 所要時間 충전시간 소요시간",
    "count": "次数 次數 数量 數量 单数 订单量 回数 件数 台数 횟수 건수 대수",
    "cumulative": "累计 累計 累积 累積 積算 누적 누계 kumuliert zählerstand cumulé acumulado",
    "energy": "电量 電量 電力量 충전량 전력량",
    "unit": "单位 單位 単位 단위",
    "hours": "小时 小時",
    "minutes": "分钟 分鐘 (分) (분)",
    "seconds": "秒 (초)",
    "total": "合计 总计 合計 總計 小计 합계",
    "average": "平均 均值 평균 가중평균",
    "max": "最大 最高 최대 최고",
    "min": "最小 最低 최소 최저",
}
_ALONE = {"year": "年 년 연도", "month": "月 월", "day": "日 일", "hour": "时 時 시"}
"""These are parts of too many other words."""
_ENGLISH = {term: english for english, terms in _TERMS.items() for term in terms.split()}
_WHOLE_NAMES = {term: english for english, terms in _ALONE.items() for term in terms.split()}
_ANY_TERM = re.compile(
    "|".join(
        rf"\b{term}\b" if term[0].isalpha() and term < "\u3000" else re.escape(term)
        for term in sorted(_ENGLISH, key=len, reverse=True)
    )
)


def _spaced(name: str) -> str:
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=UTC|GMT)(?=[A-Z][a-z])", " ", tidy(name)).casefold()


def own_words(name: str) -> str:
    """Return a name in lower-case words, so that "doneChargingTime" and "Done_charging time" are alike."""
    return " ".join(re.findall(r"[^\W_]+", _spaced(name)))


def words(name: str) -> str:
    """Return a name's ``own_words``, with those that are known here put into English."""
    spaced = _spaced(name)
    return _WHOLE_NAMES.get(spaced) or own_words(_ANY_TERM.sub(lambda term: f" {_ENGLISH[term[0]]} ", spaced))
